// Calls every function of the API, and prints what must be the same under QEMU and reptfd.
// It follows guest/debug/counted.c: through its first system calls, then, after a reset, up to the end.
#include "../../examples/plugin_api.h"
#include "say.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifndef VERSION
#define VERSION 1
#endif
int qemu_plugin_version = VERSION;

enum { SET_THREAD_AREA = 5242 };

static bool leaves;
static uint64_t inline_blocks, inline_instructions, inline_accesses;
static _Atomic unsigned long started, exited, blocks;

static void vcpu_started(plugin_id id, unsigned vcpu) { started++; }
static void vcpu_exited(plugin_id id, unsigned vcpu) { exited++; }
static void vcpu_listed(plugin_id id, unsigned vcpu) { SAY("vcpu %u\n", vcpu); }
static void never(plugin_id id, unsigned vcpu) { abort(); }
static void flushed(plugin_id id) {}
static void entered(unsigned vcpu, void *data) { blocks++; }

static void accessed(unsigned vcpu, access_info access, uint64_t address, void *data) {
    static _Atomic int said[2];
    physical *place = qemu_plugin_get_hwaddr(access, address);
    if (vcpu == 0 && !said[qemu_plugin_mem_is_store(access)]++)
        SAY("access %lx shift %u signed %d big %d store %d physical %p %d %lx %s\n", address,
            qemu_plugin_mem_size_shift(access), qemu_plugin_mem_is_sign_extended(access),
            qemu_plugin_mem_is_big_endian(access), qemu_plugin_mem_is_store(access), (void *)place,
            qemu_plugin_hwaddr_is_io(place), qemu_plugin_hwaddr_phys_addr(place),
            qemu_plugin_hwaddr_device_name(place));
}

static void translate_start(plugin_id id, block *block) {
    if (qemu_plugin_tb_vaddr(block) != qemu_plugin_entry_code())
        return;
    instruction *first = qemu_plugin_tb_get_insn(block, 0);
    char *text = qemu_plugin_insn_disas(first), *path = (char *)qemu_plugin_path_to_binary();
    SAY("%s: code %lx..%lx, entry %lx\n", path, qemu_plugin_start_code(), qemu_plugin_end_code(),
        qemu_plugin_insn_vaddr(first));
    SAY("word %x %x of %zu bytes, text %d, block of %zu then %p\n", *(uint32_t *)qemu_plugin_insn_data(first),
        *(uint32_t *)qemu_plugin_insn_haddr(first), qemu_plugin_insn_size(first), text[0] != 0,
        qemu_plugin_tb_n_insns(block), (void *)qemu_plugin_tb_get_insn(block, 999));
    free(text);
    free(path);
    qemu_plugin_register_vcpu_tb_exec_inline(block, ADD, &inline_blocks, 7);
    qemu_plugin_register_vcpu_insn_exec_inline(first, ADD, &inline_instructions, 9);
    qemu_plugin_vcpu_for_each(id, vcpu_listed);
}

static void translate_rest(plugin_id id, block *block) {
    const char *symbol = qemu_plugin_insn_symbol(qemu_plugin_tb_get_insn(block, 0));
    if (!symbol || strcmp(symbol, "increment") != 0)
        return;
    qemu_plugin_register_vcpu_tb_exec_cb(block, entered, NO_REGISTERS, NULL);
    for (size_t index = 0; index < qemu_plugin_tb_n_insns(block); index++) {
        instruction *instruction = qemu_plugin_tb_get_insn(block, index);
        qemu_plugin_register_vcpu_mem_cb(instruction, accessed, NO_REGISTERS, LOADS | STORES, NULL);
        qemu_plugin_register_vcpu_mem_inline(instruction, LOADS | STORES, ADD, &inline_accesses, 1);
    }
}

static void report(plugin_id id, void *data) {
    SAY("%s: %lu started, %lu blocks, inline %lu %lu\n", (char *)data, started, blocks, inline_blocks,
        inline_instructions);
    // QEMU's threads race on these.
    fprintf(stderr, "%lu exited, %lu inline accesses\n", exited, inline_accesses);
}

static void was_reset(plugin_id id) {
    SAY("reset\n");
    qemu_plugin_register_vcpu_init_cb(id, vcpu_started);
    qemu_plugin_register_vcpu_exit_cb(id, vcpu_exited);
    qemu_plugin_register_vcpu_tb_trans_cb(id, translate_rest);
    qemu_plugin_register_atexit_cb(id, report, "end");
}

static void was_uninstalled(plugin_id id) { SAY("uninstalled\n"); }

static void called(plugin_id id, unsigned vcpu, int64_t number, uint64_t first, uint64_t a2, uint64_t a3,
                   uint64_t a4, uint64_t a5, uint64_t a6, uint64_t a7, uint64_t a8) {
    SAY("call %ld on %u, with null %d\n", number, vcpu, first == 0);
}

static void returned(plugin_id id, unsigned vcpu, int64_t number, int64_t result) {
    SAY("return %ld, positive %d\n", number, result > 0);
    if (number == SET_THREAD_AREA && leaves)
        qemu_plugin_uninstall(id, was_uninstalled);
    else if (number == SET_THREAD_AREA)
        qemu_plugin_reset(id, was_reset);
}

int qemu_plugin_install(plugin_id id, const struct emulator *emulator, int argc, char **argv) {
    if (argc != 1 || !qemu_plugin_bool_parse("leaves", strchr(argv[0], '=') + 1, &leaves))
        return 1;
    SAY("%s version %d system %d, vcpus %d %d\n", emulator->target, emulator->version, emulator->is_system,
        qemu_plugin_n_vcpus(), qemu_plugin_n_max_vcpus());
    qemu_plugin_register_vcpu_init_cb(id, vcpu_started);
    qemu_plugin_register_vcpu_idle_cb(id, never);
    qemu_plugin_register_vcpu_resume_cb(id, never);
    qemu_plugin_register_flush_cb(id, flushed);
    qemu_plugin_register_vcpu_tb_trans_cb(id, translate_start);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    qemu_plugin_register_vcpu_syscall_ret_cb(id, returned);
    qemu_plugin_register_atexit_cb(id, report, "too early");
    return 0;
}
