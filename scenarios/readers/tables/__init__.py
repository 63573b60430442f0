"""Text, numbers and times, and the tables that are made of them."""
