<?xml version="1.0"?>
<!-- The shape of the paper's surrogate arm, for drawing it. Its dynamics do not come from this file. -->
<robot name="planar_arm">
  <material name="steel"><color rgba="0.55 0.6 0.66 1"/></material>
  <link name="base_link"/>

  <joint name="joint_1" type="continuous">
    <parent link="base_link"/>
    <child link="link_1"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_1">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_2" type="continuous">
    <parent link="link_1"/>
    <child link="link_2"/>
    <origin xyz="0.5 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_2">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_3" type="continuous">
    <parent link="link_2"/>
    <child link="link_3"/>
    <origin xyz="0.5 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_3">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_4" type="continuous">
    <parent link="link_3"/>
    <child link="link_4"/>
    <origin xyz="0.5 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_4">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_5" type="continuous">
    <parent link="link_4"/>
    <child link="link_5"/>
    <origin xyz="0.5 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_5">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_6" type="continuous">
    <parent link="link_5"/>
    <child link="link_6"/>
    <origin xyz="0.5 0 0"/>
    <axis xyz="0 -1 0"/>
  </joint>
  <link name="link_6">
    <inertial>
      <origin xyz="0.25 0 0"/>
      <mass value="0.8"/>
      <inertia ixx="0.001" iyy="0.017" izz="0.017" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.25 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="tool_joint" type="fixed">
    <parent link="link_6"/>
    <child link="tool"/>
    <origin xyz="0.5 0 0"/>
  </joint>
  <link name="tool"/>
</robot>
