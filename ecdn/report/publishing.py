"""A study's folder, brought up to date."""

from pathlib import Path

from ecdn.studies.folder import Folder
from ecdn.studies.study import Study


def publish(study: Study, folder: Folder) -> Path:
    """Write the tables and the report. Returns the report's path."""
    from ecdn.report.page import write_report  # Matplotlib is slow to import

    folder.write_tables(study)
    return write_report(study, folder.path)
