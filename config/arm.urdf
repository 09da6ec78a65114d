<?xml version="1.0"?>
<!-- A spatial arm of six rods, each 0.5 m long and 0.8 kg, as in Xu and He's experiment.
     Only the first joint turns about its own rod, so no joint moves a vanishing inertia in a bent pose. -->
<robot name="drpp_arm">
  <material name="steel"><color rgba="0.55 0.6 0.66 1"/></material>
  <link name="base_link"/>

  <joint name="joint_1" type="revolute">
    <parent link="base_link"/>
    <child link="link_1"/>
    <origin xyz="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0" upper="3.0" effort="60" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_1">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_2" type="revolute">
    <parent link="link_1"/>
    <child link="link_2"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.0" upper="2.0" effort="120" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_2">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_3" type="revolute">
    <parent link="link_2"/>
    <child link="link_3"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.4" upper="2.4" effort="80" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_3">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_4" type="revolute">
    <parent link="link_3"/>
    <child link="link_4"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.4" upper="2.4" effort="40" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_4">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_5" type="revolute">
    <parent link="link_4"/>
    <child link="link_5"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.4" upper="2.4" effort="20" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_5">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="joint_6" type="revolute">
    <parent link="link_5"/>
    <child link="link_6"/>
    <origin xyz="0 0 0.5"/>
    <axis xyz="1 0 0"/>
    <limit lower="-2.4" upper="2.4" effort="10" velocity="3.0"/>
    <dynamics damping="0.05"/>
  </joint>
  <link name="link_6">
    <inertial>
      <origin xyz="0 0 0.25"/>
      <mass value="0.8"/>
      <inertia ixx="0.017" iyy="0.017" izz="0.001" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.25"/>
      <geometry><cylinder radius="0.05" length="0.5"/></geometry>
      <material name="steel"/>
    </visual>
  </link>

  <joint name="tool_joint" type="fixed">
    <parent link="link_6"/>
    <child link="tool"/>
    <origin xyz="0 0 0.5"/>
  </joint>
  <link name="tool"/>
</robot>
