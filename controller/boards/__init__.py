"""Switch boards: the interface that the slot loop drives, and its drivers."""
