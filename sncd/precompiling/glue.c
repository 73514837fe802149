/* Check Python's arguments against a kernel's signature, lay them out as words, and call it.
 *
 * A signature has one code for each argument:
 *   d, l, b   a float, an integer or a truth value: one word
 *   (...)     a tuple of exactly those
 *   [f81Cw    an array: NumPy's kind, bytes in an item, dimensions, order (C, F or A for any), and
 *             w or r for whether it must be writable. Its words are the address, shape and strides.
 * The results have a d or an l each. Several are returned as a tuple.
 */
#define Py_LIMITED_API 0x030B0000
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#include <Python.h>
#include <numpy/arrayobject.h>
#include <numpy/arrayscalars.h>

typedef union {
    double real;
    long long whole;
    void *address;
} Word;
typedef int (*Kernel)(const Word *arguments, Word *results);

/* The build writes this. It defines MAX_WORDS, N_KERNELS and KERNELS[target][number]. */
#include "table.h"

/* The linker sends the kernels' pow here. Its default version would need glibc 2.29. */
double first_pow(double, double);
__asm__(".symver first_pow, pow@GLIBC_2.2.5");
double __wrap_pow(double base, double exponent) { return first_pow(base, exponent); }

static int take_array(PyObject *object, const char *code, Word **next) {
    if (!PyArray_Check(object)) return 0;
    PyArrayObject *array = (PyArrayObject *)object;
    int flags = NPY_ARRAY_ALIGNED, n_axes = code[2] - '0';
    if (code[3] == 'C') flags |= NPY_ARRAY_C_CONTIGUOUS;
    if (code[3] == 'F') flags |= NPY_ARRAY_F_CONTIGUOUS;
    if (code[4] == 'w') flags |= NPY_ARRAY_WRITEABLE;
    if (PyArray_DESCR(array)->kind != code[0] || PyArray_ITEMSIZE(array) != code[1] - '0' ||
        PyArray_NDIM(array) != n_axes || !PyArray_CHKFLAGS(array, flags) ||
        !PyArray_ISNOTSWAPPED(array))
        return 0;
    (*next)++->address = PyArray_DATA(array);
    for (int axis = 0; axis < n_axes; axis++) (*next)++->whole = PyArray_DIM(array, axis);
    for (int axis = 0; axis < n_axes; axis++) (*next)++->whole = PyArray_STRIDE(array, axis);
    return 1;
}

static int take_number(PyObject *object, char code, Word *word) {
    if (code == 'b') {
        word->whole = object == Py_True || (PyArray_IsScalar(object, Bool) && PyObject_IsTrue(object));
        return PyBool_Check(object) || PyArray_IsScalar(object, Bool);
    }
    int is_whole = PyLong_Check(object) || PyArray_IsScalar(object, Integer);
    if (code == 'l' && is_whole)
        word->whole = PyLong_AsLongLong(object);
    else if (code == 'd' && (is_whole || PyFloat_Check(object) || PyArray_IsScalar(object, Floating)))
        word->real = PyFloat_AsDouble(object);
    else
        return 0;
    if (!PyErr_Occurred()) return 1;
    PyErr_Clear(); /* too large */
    return 0;
}

/* Return the code after this argument's, or NULL if it does not fit. */
static const char *take(PyObject *object, const char *code, Word **next) {
    if (*code == '[') return take_array(object, code + 1, next) ? code + 6 : NULL;
    if (*code != '(') return take_number(object, *code, (*next)++) ? code + 1 : NULL;
    if (!PyTuple_Check(object)) return NULL;
    Py_ssize_t place = 0, size = PyTuple_Size(object);
    for (code++; code && *code != ')' && place < size; place++)
        code = take(PyTuple_GetItem(object, place), code, next);
    return code && *code == ')' && place == size ? code + 1 : NULL;
}

/* Not Py_RETURN_NONE: in the headers of 3.12.1 and 3.13.0 it takes no reference, which 3.11 needs. */
static PyObject *give(const char *code, const Word *results) {
    Py_ssize_t count = 0;
    while (code[count]) count++;
    if (count == 0) return Py_NewRef(Py_None);
    PyObject *tuple = count > 1 ? PyTuple_New(count) : NULL;
    if (count > 1 && !tuple) return NULL;
    for (Py_ssize_t place = 0; place < count; place++) {
        Word word = results[place];
        PyObject *item = code[place] == 'd' ? PyFloat_FromDouble(word.real) : PyLong_FromLongLong(word.whole);
        if (!tuple) return item;
        if (!item || PyTuple_SetItem(tuple, place, item) < 0) {
            Py_DECREF(tuple);
            return NULL;
        }
    }
    return tuple;
}

static PyObject *run(PyObject *self, PyObject *given) {
    int target, number, failed;
    const char *takes, *gives;
    PyObject *arguments;
    Word words[MAX_WORDS], results[MAX_WORDS], *next = words;
    if (!PyArg_ParseTuple(given, "iissO", &target, &number, &takes, &gives, &arguments)) return NULL;
    if (target < 0 || target > 1 || number < 0 || number >= N_KERNELS)
        return PyErr_Format(PyExc_IndexError, "there is no kernel %d for target %d", number, target);
    if (!take(arguments, takes, &next)) return Py_NewRef(Py_NotImplemented);
    Py_BEGIN_ALLOW_THREADS
    failed = KERNELS[target][number](words, results);
    Py_END_ALLOW_THREADS
    if (failed) return PyErr_Format(PyExc_RuntimeError, "prebuilt kernel %d failed one of numba's checks", number);
    return give(gives, results);
}

static PyObject *has_avx2(PyObject *self, PyObject *unused) {
    return PyBool_FromLong(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                           __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2"));
}

static PyMethodDef METHODS[] = {
    {"run", run, METH_VARARGS, "Call a kernel, or return NotImplemented if the arguments do not fit."},
    {"has_avx2", has_avx2, METH_NOARGS, "Say whether this processor can run the AVX2 kernels."},
    {NULL},
};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, "_compiled", NULL, -1, METHODS};

PyMODINIT_FUNC PyInit__compiled(void) {
    import_array();
    return PyModule_Create(&MODULE);
}
