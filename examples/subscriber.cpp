// Prints where each prediction expects the first joint. Link with rclcpp and std_msgs.
#include <cmath>

#include <rclcpp/rclcpp.hpp>

#include "step_arrays.hpp"

int main(int argc, char** argv) {
  rclcpp::init(argc, argv);
  auto node = rclcpp::Node::make_shared("drpp_listener");
  auto subscription = node->create_subscription<std_msgs::msg::Float64MultiArray>(
      "drpp_predictor/ellipsoid", 1, [&node](const std_msgs::msg::Float64MultiArray& message) {
        const drpp::StepArrays region(message);
        const std::size_t last = region.steps() - 1;
        RCLCPP_INFO(node->get_logger(), "in %g s: %.4f +- %.4f rad", region.steps() * region.dt(),
                    region.vector(last)[0], std::sqrt(region.matrix(last)[0]));
      });
  rclcpp::spin(node);
  rclcpp::shutdown();
}
