"""Speed and conditions from the turbine's controller, over Modbus TCP and OPC UA. They only read."""
