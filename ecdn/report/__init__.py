"""A study in words and pictures: verdicts, tables, one HTML page, and each figure as a PDF."""
