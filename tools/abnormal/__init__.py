"""What build_abnormal.py and validate_abnormal.py stand on."""
