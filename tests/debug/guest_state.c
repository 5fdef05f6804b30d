// Reads the registers and memory of guest/debug/counted.c as `increment` runs. Given write=WHAT, it changes them.
#define PLUGIN_VERSION 5
#include "later_api.h"

byte_array *g_byte_array_new(void);
byte_array *g_byte_array_set_size(byte_array *, unsigned size);
char *g_array_free(register_array *, int frees_items);

enum { LOAD_WORD = 0x8c820000, EXIT_GROUP = 5205 };

static const char *target = "";
static struct guest_register *a0, *a1, *v0, *sp, *pc;
static byte_array *bytes;
static uint64_t function, words, loaded, stored, counts_left;

static uint64_t value_of(struct guest_register *handle) {
    assert(qemu_plugin_read_register(handle, g_byte_array_set_size(bytes, 0)) == 8 && bytes->length == 8);
    return *(uint64_t *)bytes->data;
}

static uint32_t word_at(uint64_t address) {
    assert(qemu_plugin_read_memory_vaddr(address, bytes, 4) && bytes->length == 4);
    return *(uint32_t *)bytes->data;
}

static byte_array *holding(uint64_t value, unsigned size) {
    memcpy(g_byte_array_set_size(bytes, size)->data, &value, size);
    return bytes;
}

static bool writes(const char *what) { return strcmp(target, what) == 0; }

static struct guest_register *find(const char *name) {
    register_array *all = qemu_plugin_get_registers();
    struct guest_register *found = NULL;
    for (unsigned index = 0; index < all->length; index++)
        if (strcmp(all->items[index].name, name) == 0)
            found = all->items[index].handle;
    g_array_free(all, true);
    assert(found);
    return found;
}

static void started(plugin_id id, unsigned vcpu) {
    a0 = find("a0"), a1 = find("a1"), v0 = find("v0"), sp = find("sp"), pc = find("pc");
    if (vcpu == 0)
        SAY("argc %u\n", word_at(value_of(sp)));
    assert(value_of(sp) != 0);
    assert(!qemu_plugin_read_memory_vaddr(0, bytes, 4) && !qemu_plugin_read_memory_vaddr(value_of(sp), bytes, -1));
}

static void entered(unsigned vcpu, void *data) {
    assert(value_of(pc) == function);
    if (vcpu != 0)
        return;
    words = value_of(a0);
    if (value_of(a1) == 100 && writes("memory")) {
        assert(!qemu_plugin_write_memory_vaddr(0, holding(0, 4)));
        qemu_plugin_write_memory_vaddr(words, holding(1000, 4));
    }
}

// The instruction that counts down has yet to run.
static void counting(unsigned vcpu, void *data) {
    counts_left += value_of(a1);
    if (vcpu == 0 && value_of(a1) == 100 && writes("register"))
        qemu_plugin_write_register(a1, holding(1, 8));
    if (writes("pc"))
        qemu_plugin_write_register(pc, holding(0, 8));
}

static void accessed(unsigned vcpu, access_info access, uint64_t address, void *data) {
    accessed_value value = qemu_plugin_mem_get_value(access);
    assert(value.size_shift == 2 && value.low == word_at(address));
    *(qemu_plugin_mem_is_store(access) ? &stored : &loaded) += value.low;
}

static void translate(plugin_id id, block *block) {
    instruction *first = qemu_plugin_tb_get_insn(block, 0);
    if (!is_in(first, "increment") || word_at(qemu_plugin_tb_vaddr(block)) != LOAD_WORD)
        return;
    function = qemu_plugin_tb_vaddr(block);
    qemu_plugin_register_vcpu_tb_exec_cb(block, entered, WRITES_REGISTERS, NULL);
    qemu_plugin_register_vcpu_insn_exec_cb(qemu_plugin_tb_get_insn(block, 1), counting, WRITES_REGISTERS, NULL);
    for (size_t index = 0; index < qemu_plugin_tb_n_insns(block); index++)
        qemu_plugin_register_vcpu_mem_cb(qemu_plugin_tb_get_insn(block, index), accessed, NO_REGISTERS, LOADS | STORES,
                                         NULL);
}

static void called(plugin_id id, unsigned vcpu, int64_t number, uint64_t first, uint64_t a2, uint64_t a3,
                   uint64_t a4, uint64_t a5, uint64_t a6, uint64_t a7, uint64_t a8) {
    assert(value_of(v0) == number && value_of(a0) == first);
    if (number == EXIT_GROUP)
        SAY("words %u %u\n", word_at(words), word_at(words + 4));
    if (writes("call"))
        qemu_plugin_write_register(a0, holding(0, 8));
}

static void returned(plugin_id id, unsigned vcpu, int64_t number, int64_t result) {
    assert(result < 0 || value_of(v0) == result);
}

static void report(plugin_id id, void *data) { SAY("loaded %lu, stored %lu, left %lu\n", loaded, stored, counts_left); }

int qemu_plugin_install(plugin_id id, const struct emulator *emulator, int argc, char **argv) {
    if (argc == 1)
        target = strchr(argv[0], '=') + 1;
    bytes = g_byte_array_new();
    uint64_t physical;
    assert(!qemu_plugin_request_time_control() && !qemu_plugin_translate_vaddr(0, &physical));
    assert(qemu_plugin_read_memory_hwaddr(0, bytes, 1) != 0 && qemu_plugin_write_memory_hwaddr(0, bytes) != 0);
    qemu_plugin_register_vcpu_init_cb(id, started);
    qemu_plugin_register_vcpu_tb_trans_cb(id, translate);
    qemu_plugin_register_vcpu_syscall_cb(id, called);
    qemu_plugin_register_vcpu_syscall_ret_cb(id, returned);
    qemu_plugin_register_atexit_cb(id, report, NULL);
    return 0;
}
