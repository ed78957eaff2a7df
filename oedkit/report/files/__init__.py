"""What a run or an estimate stores, and reading it back."""
