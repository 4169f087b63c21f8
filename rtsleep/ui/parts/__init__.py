"""What several windows share: the theme, charts, signs, alarms, settings and tools."""
