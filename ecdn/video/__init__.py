"""Viewers of video. They are processes like any user's, and know a run only by its public names."""
