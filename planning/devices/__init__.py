"""One module for each kind of device: its columns, its equations and its yearly figures."""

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

DEVICES: tuple[type[Device], ...] = (
    *(Load, Substation, Island, Generator, Storage, Genset),
    *(Fleet, Building, Heater, FlexibleLoad, Capacitor, Upgrade),
)
