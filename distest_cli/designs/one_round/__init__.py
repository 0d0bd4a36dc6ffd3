"""All sensors report at once, and neither end remembers. Other kinds build on this one."""
