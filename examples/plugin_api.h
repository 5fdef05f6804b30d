// Version 1 of QEMU's plugin API, as reptfd exports it. QEMU 7.2's own qemu-plugin.h serves as well.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef uint64_t plugin_id;
typedef uint32_t access_info;
typedef struct block block;
typedef struct instruction instruction;
typedef struct physical physical;

struct emulator {
    const char *target;
    int oldest_version, version;
    bool is_system;
    int vcpus, most_vcpus; // of a whole system only
};

enum { NO_REGISTERS };
enum { ADD };
enum { LOADS = 1, STORES = 2 };

typedef void on_plugin(plugin_id);
typedef void on_end(plugin_id, void *data);
typedef void on_vcpu(plugin_id, unsigned vcpu);
typedef void on_translate(plugin_id, block *);
typedef void on_execute(unsigned vcpu, void *data);
typedef void on_access(unsigned vcpu, access_info, uint64_t address, void *data);
typedef void on_call(plugin_id, unsigned vcpu, int64_t number, uint64_t, uint64_t, uint64_t, uint64_t, uint64_t,
                     uint64_t, uint64_t, uint64_t);
typedef void on_return(plugin_id, unsigned vcpu, int64_t number, int64_t result);

// A plugin defines these two.
extern int qemu_plugin_version;
int qemu_plugin_install(plugin_id, const struct emulator *, int argc, char **argv);

void qemu_plugin_reset(plugin_id, on_plugin *);
void qemu_plugin_uninstall(plugin_id, on_plugin *);
void qemu_plugin_register_flush_cb(plugin_id, on_plugin *);
void qemu_plugin_register_atexit_cb(plugin_id, on_end *, void *data);

void qemu_plugin_register_vcpu_init_cb(plugin_id, on_vcpu *);
void qemu_plugin_register_vcpu_exit_cb(plugin_id, on_vcpu *);
void qemu_plugin_register_vcpu_idle_cb(plugin_id, on_vcpu *);
void qemu_plugin_register_vcpu_resume_cb(plugin_id, on_vcpu *);
void qemu_plugin_vcpu_for_each(plugin_id, on_vcpu *);
int qemu_plugin_n_vcpus(void);
int qemu_plugin_n_max_vcpus(void);
void qemu_plugin_register_vcpu_syscall_cb(plugin_id, on_call *);
void qemu_plugin_register_vcpu_syscall_ret_cb(plugin_id, on_return *);

void qemu_plugin_register_vcpu_tb_trans_cb(plugin_id, on_translate *);
void qemu_plugin_register_vcpu_tb_exec_cb(block *, on_execute *, int registers, void *data);
void qemu_plugin_register_vcpu_tb_exec_inline(block *, int operation, void *counter, uint64_t step);
size_t qemu_plugin_tb_n_insns(const block *);
uint64_t qemu_plugin_tb_vaddr(const block *);
instruction *qemu_plugin_tb_get_insn(const block *, size_t index);

void qemu_plugin_register_vcpu_insn_exec_cb(instruction *, on_execute *, int registers, void *data);
void qemu_plugin_register_vcpu_insn_exec_inline(instruction *, int operation, void *counter, uint64_t step);
const void *qemu_plugin_insn_data(const instruction *);
size_t qemu_plugin_insn_size(const instruction *);
uint64_t qemu_plugin_insn_vaddr(const instruction *);
void *qemu_plugin_insn_haddr(const instruction *);
char *qemu_plugin_insn_disas(const instruction *); // the caller frees it
const char *qemu_plugin_insn_symbol(const instruction *);

void qemu_plugin_register_vcpu_mem_cb(instruction *, on_access *, int registers, int kinds, void *data);
void qemu_plugin_register_vcpu_mem_inline(instruction *, int kinds, int operation, void *counter, uint64_t step);
unsigned qemu_plugin_mem_size_shift(access_info);
bool qemu_plugin_mem_is_sign_extended(access_info);
bool qemu_plugin_mem_is_big_endian(access_info);
bool qemu_plugin_mem_is_store(access_info);
physical *qemu_plugin_get_hwaddr(access_info, uint64_t address);
bool qemu_plugin_hwaddr_is_io(const physical *);
uint64_t qemu_plugin_hwaddr_phys_addr(const physical *);
const char *qemu_plugin_hwaddr_device_name(const physical *);

const char *qemu_plugin_path_to_binary(void); // the caller frees it
uint64_t qemu_plugin_start_code(void);
uint64_t qemu_plugin_end_code(void);
uint64_t qemu_plugin_entry_code(void);
bool qemu_plugin_bool_parse(const char *name, const char *value, bool *result);
void qemu_plugin_outs(const char *text);
