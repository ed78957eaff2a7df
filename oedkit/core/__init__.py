"""The abstract classes and value types. Imports numpy, scipy and attrs only."""
