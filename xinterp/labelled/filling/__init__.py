"""`fill`: any method's answer, put into the gaps of data that otherwise stay as they are."""
