"""The filters, one family a folder."""
