// Prints what it is given and the order in which it is called, which must be the same under QEMU and reptfd.
// It is built twice, with two NAMEs.
// With `exits=on` it ends the process at `getpid`, and with `leaves=on` it goes there.
#define SAY_PREFIX NAME ": "

#include "../../examples/plugin_api.h"
#include "say.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int qemu_plugin_version = 0;

enum { GETPID = 5038 };

static bool exits, leaves;
static uint64_t blocks, instructions;

static void started(plugin_id id, unsigned vcpu) { SAY("vcpu %u\n", vcpu); }
static void counted(unsigned vcpu, void *counter) { SAY("counted %lu\n", *(uint64_t *)counter); }
static void report(plugin_id id, void *data) { SAY("report\n"); }
static void was_reset(plugin_id id) { SAY("reset\n"); }
static void was_uninstalled(plugin_id id) { SAY("uninstalled\n"); }

static void translate(plugin_id id, block *block) {
    static bool has_begun;
    if (has_begun)
        return;
    has_begun = true;
    SAY("starts at the entry: %d\n", qemu_plugin_tb_vaddr(block) == qemu_plugin_entry_code());
    instruction *first = qemu_plugin_tb_get_insn(block, 0);
    qemu_plugin_register_vcpu_tb_exec_inline(block, ADD, &blocks, 1);
    qemu_plugin_register_vcpu_tb_exec_cb(block, counted, NO_REGISTERS, &blocks);
    qemu_plugin_register_vcpu_insn_exec_inline(first, ADD, &instructions, 1);
    qemu_plugin_register_vcpu_insn_exec_cb(first, counted, NO_REGISTERS, &instructions);
}

static void called(plugin_id id, unsigned vcpu, int64_t number, uint64_t a1, uint64_t a2, uint64_t a3, uint64_t a4,
                   uint64_t a5, uint64_t a6, uint64_t a7, uint64_t a8) {
    if (number != GETPID)
        return;
    SAY("arguments end with %lu %lu\n", a7, a8);
    if (exits)
        exit(0);
    if (leaves) {
        qemu_plugin_uninstall(id, was_uninstalled);
        qemu_plugin_reset(id, was_reset);
    }
}

int qemu_plugin_install(plugin_id id, const struct emulator *emulator, int argc, char **argv) {
    SAY("versions %d to %d\n", emulator->oldest_version, emulator->version);
    for (int index = 0; index < argc; index++) {
        SAY("%s\n", argv[index]);
        exits |= strcmp(argv[index], "exits=on") == 0;
        leaves |= strcmp(argv[index], "leaves=on") == 0;
    }
    qemu_plugin_reset(id, was_reset);
    qemu_plugin_register_vcpu_init_cb(id, started);
    qemu_plugin_register_vcpu_tb_trans_cb(id, translate);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    qemu_plugin_register_atexit_cb(id, report, NULL);
    return 0;
}
