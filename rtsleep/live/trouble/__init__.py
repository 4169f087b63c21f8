"""What goes wrong: alarms for people, and a log that stays short."""
