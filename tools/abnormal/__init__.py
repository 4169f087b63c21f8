"""What build_abnormal.py and validation/abnormal_eeg.py stand on."""
