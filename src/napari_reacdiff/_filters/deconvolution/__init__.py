"""Undoing a blur, and the point spread functions that describe one."""
