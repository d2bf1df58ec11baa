# Included after project(). Each file that has mutants needs an object of its own.
file(GLOB mutated "${CMAKE_SOURCE_DIR}/cpp/termination/*.cpp")
set_source_files_properties(${mutated} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
