"""Speed and coverage measurements: `python run.py bench`."""
