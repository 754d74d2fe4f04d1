"""Charts, workbooks, HTML reports and the output files."""
