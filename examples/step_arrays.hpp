// Reads drpp_predictor's ~/gaussian, ~/ellipsoid and ~/margins. Copy this file into your package.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>

#include <std_msgs/msg/float64_multi_array.hpp>

namespace drpp {

// A view of a message, which must outlive it. Step 0 is about the time stamp_ns() + dt().
class StepArrays {
 public:
  explicit StepArrays(const std_msgs::msg::Float64MultiArray& message)
      : data_(message.data.data()) {
    const auto& dim = message.layout.dim;
    const bool has_blocks = dim.size() == 3 && dim[1].size == dim[2].size + 1;
    if (message.layout.data_offset != kHeader || !has_blocks) {
      throw std::invalid_argument("not the layout of a prediction");
    }
    steps_ = dim[0].size;
    size_ = dim[2].size;
    if (steps_ * size_ == 0 || message.data.size() != kHeader + steps_ * (size_ + 1) * size_) {
      throw std::invalid_argument("the data do not fill the layout");
    }
  }

  std::int64_t stamp_ns() const {
    return static_cast<std::int64_t>(data_[0]) * 1000000000 + static_cast<std::int64_t>(data_[1]);
  }
  double dt() const { return data_[2]; }
  double confidence() const { return data_[3]; }
  std::size_t steps() const { return steps_; }
  std::size_t size() const { return size_; }

  // size() values, and size() * size() values row by row. Both suit Eigen::Map.
  const double* vector(std::size_t step) const {
    return data_ + kHeader + step * (size_ + 1) * size_;
  }
  const double* matrix(std::size_t step) const { return vector(step) + size_; }

 private:
  static constexpr std::size_t kHeader = 4;
  const double* data_;
  std::size_t steps_ = 0;
  std::size_t size_ = 0;
};

}  // namespace drpp
