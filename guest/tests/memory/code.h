// Writes tiny functions at run time.
#pragma once

#include "../test.h"

enum { JR_RA = 0x03e00008, LOAD_V0 = 0x24020000 };

static inline volatile uint32_t *map_code(void) { return (uint32_t *)map_pages(1, READ_WRITE | PROT_EXEC); }

static inline void emit_return(volatile uint32_t *code, int16_t value) {
    code[0] = JR_RA;
    code[1] = LOAD_V0 | (uint16_t)value;
}

static inline void flush(volatile uint32_t *code) {
    __builtin___clear_cache((char *)code, (char *)(code + 2));
}

static inline long call(volatile uint32_t *code) { return ((long (*)(void))code)(); }
