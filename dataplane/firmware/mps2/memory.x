/* The budget. The board has far more, but a firmware that needs more than this does not link.
 * The stack lies below all else, so that it cannot grow into the heap. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 128K
  STACK : ORIGIN = 0x20000000, LENGTH = 12K
  RAM   : ORIGIN = ORIGIN(STACK) + LENGTH(STACK), LENGTH = 64K - LENGTH(STACK)
}

_stack_end = ORIGIN(STACK);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
