"""The answer in sentences and tables, for the terminal and the pages alike."""
