"""The kinds of baseline, a file each. `interface.py` says what each gives."""
