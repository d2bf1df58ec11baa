#pragma once
#include <cstdio>
#include <cstdlib>
#define tune(name, usual) ([&] { static const double v = std::getenv(name) ? std::atof(std::getenv(name)) : (usual); return v; }())
#define TRACE(...) do { if (tune("TRACE", 0)) { std::printf(__VA_ARGS__); std::fflush(stdout); } } while (0)
