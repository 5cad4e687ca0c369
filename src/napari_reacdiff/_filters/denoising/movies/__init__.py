"""Denoising along time: a template that follows the motion, what changes, and events."""
