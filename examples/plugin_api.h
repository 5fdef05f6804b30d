// QEMU's plugin API, as reptfd exports it. QEMU's own qemu-plugin.h serves as well.
// Define PLUGIN_VERSION first for a version later than 1, and declare the same in qemu_plugin_version.
#pragma once

#ifndef PLUGIN_VERSION
#define PLUGIN_VERSION 1
#endif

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

enum { NO_REGISTERS, READS_REGISTERS, WRITES_REGISTERS };
enum { ADD, STORE };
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
#if PLUGIN_VERSION < 3
const void *qemu_plugin_insn_data(const instruction *);
#else
size_t qemu_plugin_insn_data(const instruction *, void *copy, size_t room);
#endif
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

#if PLUGIN_VERSION >= 2
typedef struct scoreboard scoreboard;
typedef struct {
    scoreboard *scoreboard;
    size_t offset;
} column;

scoreboard *qemu_plugin_scoreboard_new(size_t row_size);
void qemu_plugin_scoreboard_free(scoreboard *);
void *qemu_plugin_scoreboard_find(scoreboard *, unsigned vcpu);
void qemu_plugin_u64_add(column, unsigned vcpu, uint64_t step);
uint64_t qemu_plugin_u64_get(column, unsigned vcpu);
void qemu_plugin_u64_set(column, unsigned vcpu, uint64_t value);
uint64_t qemu_plugin_u64_sum(column);
int qemu_plugin_num_vcpus(void);

void qemu_plugin_register_vcpu_tb_exec_inline_per_vcpu(block *, int operation, column, uint64_t operand);
void qemu_plugin_register_vcpu_insn_exec_inline_per_vcpu(instruction *, int operation, column, uint64_t operand);
void qemu_plugin_register_vcpu_mem_inline_per_vcpu(instruction *, int kinds, int operation, column, uint64_t operand);

typedef struct {
    struct guest_register *handle;
    const char *name, *feature;
} register_description;

// Laid out as GLib's GArray and GByteArray, which is what they must be.
typedef struct {
    register_description *items;
    unsigned length;
} register_array;
typedef struct {
    uint8_t *data;
    unsigned length;
} byte_array;

register_array *qemu_plugin_get_registers(void);                      // the caller frees it
int qemu_plugin_read_register(struct guest_register *, byte_array *); // appends
#endif

#if PLUGIN_VERSION >= 3
enum { NEVER, ALWAYS, EQUAL, NOT_EQUAL, LESS, LESS_OR_EQUAL, GREATER, GREATER_OR_EQUAL };

void qemu_plugin_register_vcpu_tb_exec_cond_cb(block *, on_execute *, int registers, int condition, column,
                                               uint64_t bound, void *data);
void qemu_plugin_register_vcpu_insn_exec_cond_cb(instruction *, on_execute *, int registers, int condition, column,
                                                 uint64_t bound, void *data);
const void *qemu_plugin_request_time_control(void);
void qemu_plugin_update_ns(const void *control, int64_t time);
#endif

#if PLUGIN_VERSION >= 4
typedef struct {
    unsigned size_shift;
    uint64_t low, high;
} accessed_value;

accessed_value qemu_plugin_mem_get_value(access_info);
bool qemu_plugin_read_memory_vaddr(uint64_t address, byte_array *, size_t length);
#endif

#if PLUGIN_VERSION >= 5
int qemu_plugin_write_register(struct guest_register *, byte_array *);
bool qemu_plugin_write_memory_vaddr(uint64_t address, byte_array *);
int qemu_plugin_read_memory_hwaddr(uint64_t address, byte_array *, size_t length);
int qemu_plugin_write_memory_hwaddr(uint64_t address, byte_array *);
bool qemu_plugin_translate_vaddr(uint64_t address, uint64_t *physical);
#endif
