<?xml version="1.0"?>
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>For the tests only: the one message of tf2_msgs that the node uses. PyPI lacks the real package.</description>
  <maintainer email="maintainers@tharsis.invalid">The Tharsis contributors</maintainer>
  <license>MIT</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <depend>geometry_msgs</depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
