# Each target first builds the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
ROS ?= kilted
JOBS ?= 3
BIN := $(VENV)/bin

WHEELS_kilted := -e ".[ros]"
WHEELS_jazzy := "ros-rclpy[fastrtps]==7.1.6" "ros-common-interfaces==5.3.6"

# A sourced ROS installation, or another environment's ROS wheels, must not leak into this one.
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH RMW_IMPLEMENTATION _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test lint bench docs venv

demo: venv
	$(BIN)/drpp demo $(ARGS)

test: venv
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal $(ARGS)

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: venv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python ppsds==0.0.3a0
	$(BIN)/python -m benchmarks $(ARGS)

docs: venv
	$(BIN)/python docs/update_parameters.py

venv: $(VENV)/installed

$(VENV)/installed: setup.py package.xml Makefile
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e ".[view,casadi,mujoco,test,lint]" $(WHEELS_$(ROS))
	touch $@
