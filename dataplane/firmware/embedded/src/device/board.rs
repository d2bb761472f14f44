//! All that the firmware needs of the hardware.

/// What a port to another microcontroller implements. Only [`wait`](Self::wait) may block.
pub trait Board {
    /// The serial ports, numbered from 0, that each serve one session.
    const SESSION_PORTS: usize;
    /// The serial port that leads to another router.
    const UPLINK_PORT: usize;

    /// The next byte that a port has received. Checking a signature takes long, so a port without
    /// flow control needs a buffer that is filled by an interrupt or by DMA.
    fn read(&mut self, port: usize) -> Option<u8>;

    /// Sends a byte, or returns false if the port is busy.
    fn write(&mut self, port: usize, byte: u8) -> bool;

    /// Milliseconds since the start.
    fn now_ms(&mut self) -> u64;

    /// Bytes that nobody can foresee. A board that has none cannot offer cryptosign.
    fn entropy(&mut self) -> Option<[u8; 32]>;

    /// Sleeps until a port can be read or written again, or for some milliseconds. It may return at
    /// once.
    fn wait(&mut self);
}
