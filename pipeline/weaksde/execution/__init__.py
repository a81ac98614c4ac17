"""Getting blocks computed: one block, the driver, and the back ends."""
