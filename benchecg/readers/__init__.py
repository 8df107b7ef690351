"""File formats: from signal and annotation files to records."""
