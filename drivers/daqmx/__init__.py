"""The `daqmx` driver: NI devices, through the local NI-DAQmx driver or an NI gRPC device server.

A *frame* is what one DAQmx task can span: a chassis with its modules, or a device that has none.

None of the rules that the driver relies on has been seen on hardware. docs/ni-daqmx.md lists those
that are only assumed. The others were read in these documents of NI's:

- Writing a task commits it, and stopping undoes only what starting did: NI-DAQmx Key Concepts,
  "Operations That Require State Transitions" and "Transitioning the State Backwards".
- Committing an output task drives its lines, and an input task can read them undisturbed: NI-DAQmx
  C Properties, "Digital Output >> Tristate", and nidaqmx's description of `di_tristate`.
- A reset puts lines in their power-up state, and most outputs at 0 V: NI-DAQmx Help, "Initialized
  States for Terminals and Output Channels".
- A cDAQ-9185's watchdog covers analog outputs, and only a reset clears it: its manual, "Watchdog
  Timer". That of an X Series device covers digital lines only: X Series User Manual, page 6-23.
- Left to itself, DAQmx gives a channel 10 µs beyond its conversion: cDAQ-9183 manual, on the AI
  convert clock.
- A slow module repeats its last sample: cDAQ-9178 user manual, "Slow Sample Rate Modules".
- A server knows a task by its name and not by its client: the grpc-device wiki, "Sharing Driver
  Sessions Between Clients". As shipped it listens only on [::1]: the grpc-device README, "Bind
  Address Support".
- A USB-6509 pulls its lines high, and 8.8 kΩ or less to ground overcomes that: NI 6509 User Guide,
  page 14.
- A USB-6009 has outputs of 0 to 5 V, inputs of 144 kΩ to 1.4 V, and 4.7 kΩ from each line to +5 V:
  its User Guide, "Analog Input Circuitry" and "Source/Sink Information", and NI's answer in the
  nidaqmx-python tracker.
"""

from drivers.daqmx.device import DaqmxDevice

__all__ = ["DaqmxDevice"]
