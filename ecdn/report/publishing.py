"""A study's folder, brought up to date."""

from pathlib import Path

from ecdn.studies.folder import Folder
from ecdn.studies.study import Study


def publish(study: Study, folder: Folder, shown: Study | None = None) -> Path:
    """Write the study's tables, and a report of it or of a view of it. Returns the report's path."""
    from ecdn.report.page import write_report  # Matplotlib is slow to import

    folder.write_tables(study)
    return write_report(shown or study, folder.path)
