version: 1
description: CT controller
serial: {baud: 9600, parity: none}
info: {firmware: version}
# The two versions that the manual shows. A text such as "V1.0" could be any device's.
identify: [version == 'V01' or version == 'V10']

functions: [3, 6]

notes:
  - Only these two items are known of this device.
unconfirmed:
  - What the manual calls a checksum is the standard CRC.
  - Writing 0 to `remote` returns the device to local control (key `true_value`, or an `enum`).
  - "`remote` cannot be read, so it is never polled or read back (key `write_only`)."

points:
  # Polled like a measurement, because nothing else shows that the device is there.
  version: {address: 0, type: string, length: 2, skip_nuls: true, category: diagnostic, interval: 10s}
  remote: {address: 2, type: bool, category: setting, writable: true, write_only: true}
