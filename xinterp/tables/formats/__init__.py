"""Files that are more than rows of text: workbooks, LiPD, and NOAA's template."""
