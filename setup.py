"""Packaging for both colcon and pip."""

from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

setup(
    name="drpp_ros",
    version=ElementTree.parse(Path(__file__).with_name("package.xml")).findtext("version"),
    description="Distributionally robust probabilistic prediction for robot arms in ROS 2",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["drpp_ros", "drpp_ros.*"]),
    package_data={"drpp_ros": ["py.typed"], "drpp_ros.evaluation": ["report.html.jinja"]},
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/drpp_ros"]),
        ("share/drpp_ros", ["package.xml"]),
        ("share/drpp_ros/launch", glob("launch/*.launch.py")),
        ("share/drpp_ros/config", glob("config/*")),
    ],
    install_requires=[
        "jinja2",
        "lz4",
        "matplotlib>=3.5",
        "mcap>=1.2",
        "numpy>=1.21",
        "pin>=3",
        "pyyaml",
        "rich",
        "rosbags>=0.11",
        "scipy>=1.8",
        "xacro",
        "zstandard>=0.19",
    ],
    extras_require={
        "ros": ["ros-rclpy[fastrtps]==9.1.2", "ros-common-interfaces==5.5.1"],
        "view": ["pycollada", "trimesh>=4", "viser>=1.0"],
        "casadi": ["casadi>=3.6"],
        "mujoco": ["mujoco>=3.2"],
        "test": [
            "crocoddyl>=3",
            "cvxpy>=1.4",
            "hypothesis",
            "playwright",
            "pytest",
            "pytest-xdist>=3.2",
        ],
        "lint": ["mypy", "ruff", "types-PyYAML"],
    },
    entry_points={
        "console_scripts": [
            "drpp = drpp_ros.cli.main:main",
            "drpp_mpc = drpp_ros.cli.nodes:mpc",
            "drpp_predictor = drpp_ros.cli.nodes:predictor",
            "drpp_simulator = drpp_ros.cli.nodes:simulator",
        ]
    },
)
