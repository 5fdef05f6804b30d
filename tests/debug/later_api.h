// What the test plugins for versions 2 and later share.
#pragma once

#include "../../examples/plugin_api.h"
#include "say.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

int qemu_plugin_version = PLUGIN_VERSION;

static inline bool is_in(const instruction *instruction, const char *function) {
    const char *symbol = qemu_plugin_insn_symbol(instruction);
    return symbol && strcmp(symbol, function) == 0;
}
