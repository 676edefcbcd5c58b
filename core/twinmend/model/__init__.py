"""The model of a twin, and the documents that describe one."""
