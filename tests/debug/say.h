// Prints to the emulator's log, after SAY_PREFIX if the plugin defines one.
#pragma once

#include <stdio.h>

#ifndef SAY_PREFIX
#define SAY_PREFIX ""
#endif

#define SAY(...)                                                                                               \
    do {                                                                                                       \
        char line[1024];                                                                                       \
        snprintf(line, sizeof line, SAY_PREFIX __VA_ARGS__);                                                   \
        qemu_plugin_outs(line);                                                                                \
    } while (0)
