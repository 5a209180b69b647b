cmake_minimum_required(VERSION 3.20)
project(gpubnp LANGUAGES CXX)
if(MSVC)
  message(FATAL_ERROR "The kernels need GCC or Clang. On Windows, install gpubnp under WSL.")
endif()

# The kernels are built once for each instruction set, as plain shared libraries that ctypes loads.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(available portable avx2 avx512)
else()
  set(available portable)
endif()
set(GPUBNP_INSTRUCTION_SETS "${available}" CACHE STRING "The builds to make")
option(GPUBNP_STRICT "Treat warnings as errors" OFF)
option(GPUBNP_CHECK_BOUNDS "Check every array index" OFF)

set(flags_portable "")
set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw)

file(GLOB_RECURSE stages CONFIGURE_DEPENDS kernels/*.cu)
set_source_files_properties(${stages} PROPERTIES LANGUAGE CXX)
find_package(Threads REQUIRED)

function(add_native name)
  add_library(${name} MODULE ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden
                        CXX_STANDARD 17 CXX_EXTENSIONS OFF)
  target_compile_options(${name} PRIVATE -O2 -Wall -Wextra $<$<BOOL:${GPUBNP_STRICT}>:-Werror>)
  install(TARGETS ${name} LIBRARY DESTINATION gpubnp/_native COMPONENT native OPTIONAL)
endfunction()

add_native(detect kernels/host/detect.cpp)
foreach(name IN LISTS GPUBNP_INSTRUCTION_SETS)
  add_native(${name} ${stages} kernels/host/run.cpp)
  target_include_directories(${name} PRIVATE kernels)
  target_link_libraries(${name} PRIVATE Threads::Threads)
  # GCC 12 warns falsely about the undefined lanes inside its own intrinsics.
  target_compile_options(${name} PRIVATE ${flags_${name}} -ffp-contract=fast -fno-math-errno
                         $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized -Wno-uninitialized>)
  target_compile_definitions(${name} PRIVATE $<$<BOOL:${GPUBNP_CHECK_BOUNDS}>:GPUBNP_CHECK_BOUNDS>)
endforeach()

install(DIRECTORY kernels/ DESTINATION gpubnp/_kernels COMPONENT sources PATTERN host EXCLUDE)
