"""One format a module, or a folder where it needs several."""
