"""The wire protocol, the table image, the virtual board and the C firmware."""
