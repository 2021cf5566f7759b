"""The devices of a study. Each module holds one kind: its columns, its equations and its yearly figures.

`contract` explains how to add a kind.
"""

from planning.devices.base import Device
from planning.devices.capacitor import Capacitor
from planning.devices.flexibility.building import Building
from planning.devices.flexibility.fleet import Fleet
from planning.devices.flexibility.flexible_load import FlexibleLoad
from planning.devices.flexibility.heater import Heater
from planning.devices.generator import Generator
from planning.devices.genset import Genset
from planning.devices.island import Island
from planning.devices.load import Load
from planning.devices.storage import Storage
from planning.devices.substation import Substation
from planning.devices.upgrade import Upgrade

# This is the order of the devices' variables in the model, and of their tables in the manual.
DEVICES: tuple[type[Device], ...] = (
    Load,
    Substation,
    Island,
    Generator,
    Storage,
    Genset,
    Fleet,
    Building,
    Heater,
    FlexibleLoad,
    Capacitor,
    Upgrade,
)
