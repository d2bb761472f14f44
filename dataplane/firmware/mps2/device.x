/* No interrupt has a handler, so there are none to name here: see `wait` in src/board.rs. */
