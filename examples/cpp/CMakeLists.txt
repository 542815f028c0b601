cmake_minimum_required(VERSION 3.22)
project(tharsis_example LANGUAGES CXX)

# A robot that has its own drivers needs only the component `engine`.
find_package(tharsis 0.1 REQUIRED COMPONENTS engine io)

add_executable(track track.cpp)
target_link_libraries(track PRIVATE tharsis::engine tharsis::io)
