"""One module for each kind of device: its columns, its equations and its yearly figures."""

from planning.devices.base import Device
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.devices.storage import Storage
from planning.devices.substation import Substation

DEVICES: tuple[type[Device], ...] = (Load, Substation, Generator, Storage)
