"""What rtsleep asks of the computer: folders, signals, compiled kernels and extras."""
