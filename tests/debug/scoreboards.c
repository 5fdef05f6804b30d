// Counts in guest/debug/counted.c's `increment` with scoreboards, inline operations and conditions.
#include "later_api.h"

enum { LOAD_WORD = 0x8c820000, CONDITIONS = 8 };

struct row {
    uint64_t rounds, instructions, stores, mark, marks_seen, calls[CONDITIONS];
};

static scoreboard *rows;

#define COLUMN(field) ((column){rows, offsetof(struct row, field)})

static uint32_t word_of(const instruction *instruction) {
#if PLUGIN_VERSION < 3
    return *(const uint32_t *)qemu_plugin_insn_data(instruction);
#else
    uint64_t word = 0;
    assert(qemu_plugin_insn_data(instruction, &word, 2) == 2 && word >> 16 == 0);
    assert(qemu_plugin_insn_data(instruction, &word, sizeof word) == 4);
    return word;
#endif
}

// The mark is set only if the inline operation that was registered first has come first.
static void take_mark(unsigned vcpu, void *data) {
    qemu_plugin_u64_add(COLUMN(marks_seen), vcpu, qemu_plugin_u64_get(COLUMN(mark), vcpu) == 7);
}

static void clear_mark(unsigned vcpu, access_info access, uint64_t address, void *data) {
    qemu_plugin_u64_set(COLUMN(mark), vcpu, 0);
}

#if PLUGIN_VERSION >= 3
static void condition_held(unsigned vcpu, void *condition) {
    ((struct row *)qemu_plugin_scoreboard_find(rows, vcpu))->calls[(size_t)condition]++;
}
#endif

static void translate(plugin_id id, block *block) {
    instruction *first = qemu_plugin_tb_get_insn(block, 0);
    if (!is_in(first, "increment"))
        return;
    for (size_t index = 0; index < qemu_plugin_tb_n_insns(block); index++) {
        instruction *instruction = qemu_plugin_tb_get_insn(block, index);
        qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(instruction, ADD, COLUMN(instructions), 1);
        qemu_plugin_register_vcpu_mem_inline_per_vcpu(instruction, STORES, ADD, COLUMN(stores), 1);
        qemu_plugin_register_vcpu_mem_cb(instruction, clear_mark, NO_REGISTERS, STORES, NULL);
    }
    if (word_of(first) != LOAD_WORD)
        return;
    qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(block, ADD, COLUMN(rounds), 1);
    qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(first, STORE, COLUMN(mark), 7);
    qemu_plugin_register_vcpu_insn_exec_cb(first, take_mark, NO_REGISTERS, NULL);
#if PLUGIN_VERSION >= 3
    for (size_t condition = 0; condition < CONDITIONS; condition++) {
        void *data = (void *)condition;
        qemu_plugin_register_vcpu_tb_exec_cond_cb(block, condition_held, NO_REGISTERS, condition, COLUMN(rounds), 200,
                                                  data);
        // The comparison is unsigned, so this bound is the largest.
        qemu_plugin_register_vcpu_insn_exec_cond_cb(first, condition_held, NO_REGISTERS, GREATER, COLUMN(rounds), -1,
                                                    data);
    }
#endif
}

static void report(plugin_id id, void *data) {
    for (int vcpu = 0; vcpu < qemu_plugin_num_vcpus(); vcpu++) {
        struct row *row = qemu_plugin_scoreboard_find(rows, vcpu);
        SAY("%lu rounds, %lu stores, %lu marks, calls", row->rounds, row->stores, row->marks_seen);
        for (int condition = 0; condition < CONDITIONS; condition++)
            SAY(" %lu", row->calls[condition]);
        SAY("\n");
    }
    SAY("%lu instructions\n", qemu_plugin_u64_sum(COLUMN(instructions)));
    qemu_plugin_scoreboard_free(rows);
}

int qemu_plugin_install(plugin_id id, const struct emulator *emulator, int argc, char **argv) {
    assert(emulator->version == PLUGIN_VERSION);
    rows = qemu_plugin_scoreboard_new(sizeof(struct row));
    qemu_plugin_register_vcpu_tb_trans_cb(id, translate);
    qemu_plugin_register_atexit_cb(id, report, NULL);
    return 0;
}
