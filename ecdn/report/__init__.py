"""A study's report: one HTML file, and each of its figures as a PDF."""
